"""A disk that can be made full."""

import errno
import resource
import subprocess
from contextlib import contextmanager, suppress

_MEGABYTES = 128


class Disk:
    """A small tmpfs where one may be mounted; otherwise a limit on file size stands in for it."""

    def __init__(self, folder, *, mount):
        folder.mkdir()
        self.folder, self.mounted = folder, False
        if mount:
            command = ["mount", "-t", "tmpfs", "-o", f"size={_MEGABYTES}m", "tmpfs", folder]
            with suppress(FileNotFoundError):
                self.mounted = not subprocess.run(command, capture_output=True).returncode

    def full(self, services):
        return self._filled() if self.mounted else _limited(services)

    def close(self):
        if self.mounted:
            subprocess.run(["umount", self.folder], check=True)

    @contextmanager
    def _filled(self):
        ballast = self.folder / "ballast"
        with ballast.open("wb", buffering=0) as file:
            try:
                for _ in range(_MEGABYTES + 1):
                    file.write(bytes(2**20))
            except OSError as error:
                if error.errno != errno.ENOSPC:
                    raise
        yield "ENOSPC on a tmpfs"
        ballast.unlink()


@contextmanager
def _limited(services):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    for service in services:
        resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, (0, usual[1]))
    yield "a file size limit, since no tmpfs could be mounted"
    for service in services:
        if service.running:
            resource.prlimit(service.process.pid, resource.RLIMIT_FSIZE, usual)
