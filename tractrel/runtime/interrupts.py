"""Ending a process at once, whatever it is doing.

Python sees a signal only between its own instructions, ANTs and others hold the GIL for minutes,
and Nipype takes a `KeyboardInterrupt` for one step's failure. So Ctrl-C raises nothing: it ends
the process, which all that writes is built to survive.
"""

import ctypes
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

INTERRUPTED = 130
_GRACE_MS = 700  # for Python to tidy up, if it gets a turn
_tidying: dict[object, Callable[[], object]] = {}
# In machine code, since it must not wait for the GIL.
_WATCH = """
declare i64 @read(i32, i8*, i64)
declare i64 @write(i32, i8*, i64)
declare i32 @usleep(i32)
declare void @_exit(i32)
define void @watch(i32 %source, i32 %delay_us, i8* %words, i64 %length) {
  %byte = alloca i8
  call i64 @read(i32 %source, i8* %byte, i64 1)
  call i32 @usleep(i32 %delay_us)
  call i64 @write(i32 2, i8* %words, i64 %length)
  call void @_exit(i32 130)
  unreachable
}
"""


def end_on_ctrl_c(last_words: str) -> None:
    """For a process that is tractrel's alone. A shell's background job goes on ignoring it."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        return
    words = f"{last_words}\n".encode()

    def end(*_: object) -> None:
        for tidy in [*reversed(_tidying.values()), lambda: os.write(2, words)]:
            with suppress(Exception):
                tidy()
        os._exit(INTERRUPTED)

    signal.signal(signal.SIGINT, end)
    source, sink = os.pipe()
    os.set_blocking(sink, False)
    signal.set_wakeup_fd(sink)
    end_when_readable(source, _GRACE_MS, words)


@contextmanager
def on_ctrl_c(tidy: Callable[[], object]) -> Iterator[None]:
    """Stands in for a `finally` around the block, which Ctrl-C would pass over."""
    _tidying[key := object()] = tidy
    try:
        yield
    finally:
        del _tidying[key]


def end_when_readable(descriptor: int, delay_ms: int = 0, last_words: bytes = b"") -> None:
    """End this process once the pipe has a byte, or is closed."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(_WATCH), machine)
    engine.finalize_object()
    kind = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.c_int, ctypes.c_char_p, ctypes.c_int64)
    watch = kind(engine.get_function_address("watch"))
    engine.detach()  # the code must outlive Python's own shutdown

    def wait() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, signal.valid_signals())  # they would end `read`
        watch(descriptor, 1000 * delay_ms, last_words, len(last_words))

    threading.Thread(target=wait, daemon=True).start()
