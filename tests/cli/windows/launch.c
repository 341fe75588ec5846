// Runs the program that HUFPACK_EXE names with these arguments, and passes on its exit code.
//
// Now and then Wine ends a process that has several threads with SIGKILL, after it has exited. The shell
// then sees that signal, and only another Windows process sees the true code.
#include <stdlib.h>
#include <windows.h>

int main(void) {
    STARTUPINFOW startup = {.cb = sizeof startup};
    PROCESS_INFORMATION child;
    DWORD code = 127;
    if (CreateProcessW(_wgetenv(L"HUFPACK_EXE"), GetCommandLineW(), NULL, NULL, TRUE, 0, NULL, NULL, &startup, &child)) {
        WaitForSingleObject(child.hProcess, INFINITE);
        GetExitCodeProcess(child.hProcess, &code);
    }
    return code;
}
