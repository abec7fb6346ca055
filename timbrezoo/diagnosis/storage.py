"""The cache, the fetched data and the shipped weights."""

import mmap
import os
import shutil
from tempfile import TemporaryFile

from checkpoints.shipped import manifest, shipped_file
from timbrekit.downloads.catalogue import list_data
from timbrekit.io.cache import cache_folder
from timbrezoo.diagnosis.findings import Problem

LEAST_GB, AMPLE_GB = 0.1, 5.0
_PROBE_BYTES = 2**20


def check_cache() -> str:
    """A cache that does not exist yet is not made: the folder that would hold it is tried."""
    folder, cure = cache_folder().absolute(), "Set TIMBREZOO_CACHE to a folder that you can write to, with room."
    nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise Problem(f"cannot write {folder}: {nearest} is not a folder", cure)
    try:
        for place in [nearest, *(one for one in folder.glob("*") if one.is_dir() and one.name != "lost+found")]:
            with TemporaryFile(dir=place) as file:
                file.write(bytes(_PROBE_BYTES))
                file.flush()
                os.fsync(file.fileno())  # a quota shows only now
                mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ).close()  # which is how entries are read
    except OSError as error:
        raise Problem(f"cannot write {folder}: {error.strerror}", cure) from error
    free = shutil.disk_usage(nearest).free / 1e9
    if free < AMPLE_GB:
        detail = f"{folder} has only {free:.2f} GB free, and an hour of cached audio takes 0.23 GB"
        raise Problem(detail, cure, "failed" if free < LEAST_GB else "warning")
    return f"{folder} is writable, with {free:,.0f} GB free"


def data_sets() -> list[str]:
    return [one.name for one in list_data()]


def check_data_set(name: str) -> str:
    (found,) = (one for one in list_data() if one.name == name)
    if found.fetched < found.files:
        detail = f"{found.fetched:,} of {found.files:,} files are in {found.folder}"
        raise Problem(detail, f"It has {found.holds}. To use those, run: timbrezoo data fetch {name}", "warning")
    return f"all {found.files:,} files are in {found.folder}"


def check_weights() -> str:
    files = [shipped_file(folder, name) for folder, names in manifest().items() for name in names]
    return f"all {len(files)} files match their checksums"
