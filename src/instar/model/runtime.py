"""Settings that JAX must have before it computes anything. They are made when it is imported, by whoever."""

import logging
import os
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from platformdirs import user_cache_path
from wrapt import register_post_import_hook

_BACKEND_OPTIONS = "--xla_backend_extra_options="
# XLA runs a loop as one kernel only when its body is below this many bytes. Otherwise it dispatches each
# operation of each year separately, which takes several times longer than the arithmetic.
_ONE_KERNEL_LOOPS = "xla_cpu_small_while_loop_byte_threshold"
# A model is hundreds of small kernels: threads and kernel libraries cost it more than they save, and the
# older code generator compiles it in two thirds of the time.
_COMPILER_OPTIONS: dict[str, Any] = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_use_fusion_emitters": False,
    # Splitting sums of over 32 classes into trees, or loops among threads, multiplies the code and gains nothing.
    "xla_disable_hlo_passes": "tree_reduction_rewriter,cpu-parallel-task-assigner",
    "xla_cpu_parallel_codegen_split_count": 2,
}
_UNREADABLE, _UNWRITABLE = (
    f"Error {doing} persistent compilation cache entry" for doing in ("reading", "writing")
)

CACHE_BYTES = 500_000_000
"""The most that is kept of each compiler's work."""

_log = logging.getLogger("instar")


def with_our_flags(flags: str) -> str:
    """A user's XLA_FLAGS with ours added. Whatever they have set is kept."""
    if _ONE_KERNEL_LOOPS in flags:
        return flags
    ours = f"{_BACKEND_OPTIONS}{_ONE_KERNEL_LOOPS}={2**27}"
    if _BACKEND_OPTIONS in flags:
        return flags.replace(_BACKEND_OPTIONS, f"{ours},", 1)
    return f"{flags} {ours}".strip()


def when_jax_is_imported(action: Callable[[Any], Any]) -> None:
    """Call it with the module then, or at once if that has happened."""
    register_post_import_hook(action, "jax")


def _configure(jax: Any) -> None:
    # XLA reads its flags once, when it starts, and takes this one in no other way.
    has_started = getattr(sys.modules.get("jax._src.xla_bridge"), "backends_are_initialized", bool)()
    if has_started and _ONE_KERNEL_LOOPS not in os.environ.get("XLA_FLAGS", ""):
        _log.warning(
            "JAX was used before Instar could set it up, so models will run more slowly, with the same results. "
            "For full speed, restart Python and put `from instar import Model` before any use of JAX."
        )
    os.environ["XLA_FLAGS"] = with_our_flags(os.environ.get("XLA_FLAGS", ""))
    jax.config.update("jax_enable_x64", True)
    # Every result is waited for at once, and the calling thread can reuse its working memory.
    jax.config.update("jax_cpu_enable_async_dispatch", False)


when_jax_is_imported(_configure)


@cache
def cache_directory() -> Path | None:
    """Where compiled models are kept between runs, or None if there is nowhere to write."""
    directory = Path(os.environ.get("INSTAR_CACHE") or user_cache_path("instar", appauthor=False))
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        return None
    return directory


def make_room(directory: Path) -> None:
    """Delete the oldest files of a cache that is over its limit."""
    with suppress(OSError):
        files, total = {file: file.stat() for file in directory.iterdir()}, 0
        for file in sorted(files, key=lambda each: -files[each].st_mtime):
            total += files[file].st_size
            if total > CACHE_BYTES:
                file.unlink()


@cache
def keep_compilations() -> None:
    """Turn on JAX's persistent cache, unless the user has set up their own."""
    import jax

    directory = cache_directory()
    if directory is not None and not jax.config.values["jax_compilation_cache_dir"]:
        jax.config.update("jax_compilation_cache_dir", str(directory / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
        make_room(directory / "compiled")


def compile_lowered(lowered: Any) -> Any:
    """Compile a function, or fetch it from the cache. JAX never replaces a damaged entry, so that is done here."""
    options = compiler_options()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _UNWRITABLE)  # A full disk costs only time.
        warnings.filterwarnings("error", _UNREADABLE)
        try:
            return lowered.compile(compiler_options=options)
        except UserWarning as warning:
            if not str(warning).startswith(_UNREADABLE):
                raise
            _remove_entry(warning)
        warnings.filterwarnings("ignore", _UNREADABLE)
        return lowered.compile(compiler_options=options)


def _remove_entry(warning: UserWarning) -> None:
    """Only the frames that raised the warning know which entry it was. Failing that, all of ours go."""
    import jax

    keys = (frame.f_locals.get("cache_key") for frame, _ in traceback.walk_tb(warning.__traceback__))
    key = next((each for each in keys if isinstance(each, str)), "jit_instar_model")
    for path in Path(jax.config.values["jax_compilation_cache_dir"]).glob(f"{key}*"):
        with suppress(OSError):
            path.unlink()


@cache
def compiler_options() -> dict[str, Any]:
    """Options for `jax.jit` or `compile`: those of ours that this version of XLA knows and the user has not set."""
    import jax

    known = {}
    for name, value in _COMPILER_OPTIONS.items():
        try:
            jax.jit(lambda x: x).lower(0.0).compile(compiler_options={name: value})
        except jax.errors.JaxRuntimeError:
            continue
        if name not in os.environ["XLA_FLAGS"]:
            known[name] = value
    return known
