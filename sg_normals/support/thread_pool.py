"""The one place where the core starts Python threads. Blender forbids them, so its zip leaves this file out."""

from concurrent.futures import Executor, ThreadPoolExecutor


def new_pool(threads: int) -> Executor:
    return ThreadPoolExecutor(threads)
