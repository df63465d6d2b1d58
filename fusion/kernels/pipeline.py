"""How numba's compiler is adapted for kernels. Its own settings would change the user's compiled code too."""

from functools import partial
from importlib import import_module
from typing import Any

from llvmlite.binding import add_symbol
from numba.core.compiler import Compiler

# Loops use 512-bit vectors, where LLVM would stop at 256 on Intel's processors. Tuning for AMD's would unroll each loop
# many times over, which takes long and gains nothing.
_ATTRIBUTES = ('"prefer-vector-width"="512"', '"tune-cpu"="generic"')
_NUMBAS_OWN = ("_ZN5numba", "NRT_MemInfo_data_fast")
_NEEDLESS = {"nopython_rewrites", "inline_closure_likes"}  # passes for array expressions and closures


def _tune(function: Any) -> None:
    """numba's own functions, such as `max`, are tuned otherwise, so LLVM inlines them only if it is told to."""
    set.update(function.attributes, _ATTRIBUTES)  # llvmlite's own add knows no such names
    for block in function.blocks:
        for instruction in block.instructions:
            if instruction.opname == "call" and instruction.callee.name.startswith(_NUMBAS_OWN):
                instruction.attributes.add("alwaysinline")


class KernelCompiler(Compiler):
    """A kernel calls another at its address. numba would copy the other in, and compile it all over again.

    So there is one copy of each, which rounds alike whether it was just compiled or was read from the cache.
    """

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = target.codegen().create_library("kernel")
        library.enable_object_caching()
        add_module, copy_in = library.add_ir_module, library.add_linking_library

        def add_tuned(module: Any) -> None:
            for function in module.functions:
                if not function.is_declaration:
                    _tune(function)
            add_module(module)

        def link(callee: Any) -> None:
            if (provide := getattr(callee, "provide_kernel", None)) is None:
                copy_in(callee)
            for needed in [provide] if provide else getattr(callee, "needed_kernels", []):
                if needed not in library.needed_kernels:
                    needed()
                    library.needed_kernels.append(needed)

        library.add_ir_module, library.add_linking_library = add_tuned, link
        super().__init__(typing, target, library, *rest)
        library.needed_kernels = self.state.reload_init  # which numba calls before it loads this one from the cache

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]


def make_callable(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """Let other kernels call this one, which has just been compiled or loaded."""
    compiled, function = dispatcher.overloads[signature], dispatcher.py_func
    symbol = compiled.fndesc.llvm_func_name
    compiled.library.provide_kernel = partial(_provide, function.__module__, function.__name__, signature, symbol)


def _provide(module: str, name: str, signature: tuple[Any, ...], symbol: str) -> None:
    """The `symbol` that a caller was compiled with need not be that of the callee in this process."""
    dispatcher = getattr(import_module(module), name)
    if signature not in dispatcher.overloads:
        dispatcher.compile(signature)
    compiled = dispatcher.overloads[signature]
    add_symbol(symbol, compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
