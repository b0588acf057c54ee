"""The kernels are packed, portable and cached."""

import json
import os
import re
import subprocess
import sys
import threading

import llvmlite.binding as llvm
import numpy as np
import pytest
from llvmlite import ir

import volengine as ve
from tests.volengine.series import sp500
from volengine.dynamics.kernels import kernels_for
from volengine.model.process import process_for
from volengine.model.spec import Spec
from volengine.numerics.compiler.emit import Emitter
from volengine.numerics.compiler.functions import exp, lgamma, log
from volengine.numerics.compiler.graph import symbol
from volengine.numerics.compiler.kernel import Kernel
from volengine.numerics.compiler.program import Loop, Program

FIT_AND_COUNT_COMPILES = """
import json
from numba.core import event
from unittest.mock import patch
import volengine as ve
from tests.volengine.series import sp500
from volengine.numerics.compiler import kernel

writing = patch.object(kernel, "Emitter", wraps=kernel.Emitter)
with event.install_recorder("numba:run_pass") as passes, writing as written:
    fits = [ve.fit(sp500(), "gjr", dist="t"), ve.fit(sp500(), "aparch")]
    figures = [[fit.loglik, fit.std_errors()["beta"], fit.forecast(5)["variance"][-1]] for fit in fits]
print(json.dumps({"compiler_passes": len(passes.buffer), "kernels": written.call_count, "figures": figures}))
"""


def in_new_process(**environment):
    command = [sys.executable, "-c", FIT_AND_COUNT_COMPILES]
    return json.loads(subprocess.check_output(command, env=os.environ | environment))


def test_a_processor_without_avx_agrees_and_a_second_process_compiles_nothing(tmp_path):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = in_new_process(**generic), in_new_process(**generic)
    assert min(first["compiler_passes"], first["kernels"]) > 0
    assert second == first | {"compiler_passes": 0, "kernels": 0}
    np.testing.assert_allclose(first["figures"], in_new_process()["figures"], rtol=1e-5)


@pytest.mark.parametrize(
    ("triple", "processor", "packed", "scalar"),
    [
        ("x86_64-linux-gnu", "x86-64", r"\b(mul|add)pd\b", r"\b(mul|add|div|sqrt)sd\b"),
        ("x86_64-linux-gnu", "haswell", r"vfn?m(add|sub)\d+pd.*ymm", r"\bv(mul|add|div|sqrt|fn?m\w+)sd\b"),
        ("aarch64-linux-gnu", "generic", r"fml[as]\s+v\d+\.2d", r"\bf(mul|add|div|sqrt|madd)\s+d\d"),
    ],
)
def test_lanes_are_packed_in_the_assembly(triple, processor, packed, scalar):
    module = ir.Module()
    kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 2 + [ir.DoubleType().as_pointer()] * 4)
    function = ir.Function(module, kind, "likelihood")
    builder = ir.IRBuilder(function.append_basic_block())
    Emitter(builder, kernels_for(process_for(Spec("aparch")))._likelihood(), 4, function.args).emit()
    builder.ret_void()
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine(cpu=processor)
    except RuntimeError:
        pytest.skip(f"this build of LLVM has no back end for {triple}")
    assembly = machine.emit_assembly(llvm.parse_assembly(str(module)))
    assert len(re.findall(packed, assembly)) > 200
    assert not re.search(scalar, assembly)
    assert not re.search(r"\b(callq?|bl)\s", assembly)


def test_vector_functions_match_the_c_library():
    from scipy.special import gammaln

    x = symbol("x")
    program = Program([], [x], [Loop(series=[exp(x), log(x), lgamma(x)])], [])
    values = np.concatenate([np.geomspace(1e-300, 699, 3996), [0.0, -1.0, np.inf, np.nan]])
    series = Kernel("vector functions", lambda: program, 4).run(
        np.empty(0), values.reshape(1, -1, 1, 4), 3, 0
    )[0]
    ours = series[0].transpose(1, 0, 2).reshape(3, -1)
    np.testing.assert_allclose(ours[0, :-4], np.exp(values[:-4]), rtol=1e-15)
    np.testing.assert_allclose(ours[1, :-4], np.log(values[:-4]), rtol=1e-15)
    np.testing.assert_allclose(ours[2, :-4], gammaln(values[:-4]), rtol=1e-13, atol=1e-12)
    assert np.isnan(ours[1, -4:]).all()


def test_fits_in_threads_equal_fits_in_turn():
    windows, results = [sp500()[first : first + 1000] for first in range(0, 4000, 500)], {}
    threads = [
        threading.Thread(target=lambda i=i: results.update({i: ve.fit(windows[i], "egarch").params}))
        for i in range(len(windows))
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert results == {i: ve.fit(window, "egarch").params for i, window in enumerate(windows)}
