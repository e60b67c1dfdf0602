"""The one copy of team.h that all the compiled modules use. `threads.Team` opens and closes it."""

cdef extern from "_util/team.h" nogil:
    void team_share(Task, void *, Py_ssize_t, Py_ssize_t, double)
    bint team_open(int, bint)
    int team_close()
    bint team_is_open()
    bint helpers_rest()
    void team_forget()


cdef void share(Task task, void *job, Py_ssize_t length, Py_ssize_t grain,
                double cost) noexcept nogil:
    """Run `task` on ranges that cover 0..length. All of it costs `cost` multiplications."""
    team_share(task, job, length, grain, cost)


def open_team(int helpers, bint may_rest):
    return team_open(helpers, may_rest)


def close_team():
    cdef int count
    with nogil:
        count = team_close()
    return count


def is_open():
    return team_is_open()


def is_resting():
    return helpers_rest()


def forget():
    team_forget()
