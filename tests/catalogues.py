"""Made-up data sets, which stand in for the catalogue's."""

import hashlib

from timbrekit.downloads.catalogue import DataFile, Repository

REPOSITORY = Repository("owner/sounds", "c0ffee" * 6 + "c0ff", "CC BY 4.0", "A. Player", hostable=True)


def listed(data_set, path, content, **labels):
    return DataFile(data_set, REPOSITORY, path, len(content), hashlib.sha256(content).hexdigest(), labels)


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
