cimport cython
from libc.stdint cimport int64_t

from ...runtime.link cimport Link
from ...runtime.node cimport Node
from ..admission.holds cimport Holds
from ..admission.sessions cimport Sessions
from .frame cimport Frame, Work
from .lean_replies cimport first_answer
from .router cimport Router
from .split_frame cimport SplitFrame

@cython.final
cdef class Dispatch:
    cdef Node _node
    cdef Sessions _sessions
    cdef readonly Router router
    cdef readonly dict frames, splits
    cdef readonly Holds holds
    cdef readonly object senders
    cdef readonly int64_t frame_bytes, jobs_under_way
    cdef public object digest_check, ask_history
    cdef list _awaiting_moves
    cdef object _journal, _interest, _new_watches, _watches_seen

    cpdef bint has_room(self) except -1
    @cython.locals(work=Work, index=Py_ssize_t)
    cpdef expect(self, Frame frame)
    @cython.locals(work=Work, works=list, index=Py_ssize_t)
    cpdef start(self, Frame frame)
    cpdef answer(self, gateway, answer)
    @cython.locals(link=Link)
    cdef bint _is_for_this_gateway(self, int64_t gateway) except -1
    @cython.locals(frame=Frame, results=bytes, is_excess=bint)
    cpdef _on_done(self, Work work, done)
    cdef _place(self, Work work, bytes results)
    @cython.locals(is_wanted=bint)
    cdef _count_down(self, Frame frame)
    cdef _finish_step(self, Frame frame, SplitFrame split)
    cdef _reply(self, Frame frame, batch, list outputs)
