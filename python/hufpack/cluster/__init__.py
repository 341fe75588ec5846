"""Creating and extracting on a Dask cluster whose machines share a file system.

The client and the workers must see the same files at the same absolute paths.
"""

from ._create import create
from ._extract import extract

__all__ = ["create", "extract"]
