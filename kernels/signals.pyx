"""End the process from inside a signal handler. Python's own handlers wait until a call into PETSc or MPI returns."""

from libc.signal cimport signal
from libc.string cimport strlen
from posix.unistd cimport _exit, getpid, rmdir, unlink, write

cdef enum:
    SIGNALS = 64

cdef int owner
cdef int statuses[SIGNALS]
cdef const char* lines[SIGNALS]
cdef const char* leftovers = ""
cdef dict alive = {}  # the bytes behind those pointers, which a handler on another thread may be reading


cdef void end(int number) noexcept nogil:
    cdef const char* path = leftovers
    if getpid() == owner:  # and not a forked worker of the user's
        while path[0]:
            if unlink(path):
                rmdir(path)
            path += strlen(path) + 1
        if write(1, lines[number], strlen(lines[number])) < 0:
            pass
    _exit(statuses[number])


def exit_on(int number, int status, bytes line):
    """Until its handler is set again, this signal prints the line and ends the process with the status."""
    global owner
    if not 0 < number < SIGNALS:
        raise ValueError(f"no signal has the number {number}")
    line = alive.setdefault(line, line)
    owner = getpid()
    statuses[number] = status
    lines[number] = line
    signal(number, end)


def remove_on_exit(list paths):
    """The files and empty folders, as bytes, that such a signal removes first."""
    global leftovers
    cdef bytes joined = b"".join([path + b"\0" for path in paths])
    joined = alive.setdefault(joined, joined)
    leftovers = joined
