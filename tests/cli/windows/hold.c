// Keeps a file to itself, says so, and ends with its input.
#include <stdio.h>
#include <windows.h>

int main(int count, char **words) {
    if (count != 2 || CreateFileA(words[1], GENERIC_READ, 0, NULL, OPEN_EXISTING, 0, NULL) == INVALID_HANDLE_VALUE) {
        return 1;
    }
    puts("held");
    fflush(stdout);
    getchar();
}
