import subprocess
import sys

WITHOUT_UARRAY = """
import sys, numpy as np, scipy.fft
sys.modules["scipy._lib.uarray"] = None
import xgyrator as xg
mode = xg.modes.rotated_hermite_gauss(3, 1, xg.grid((512, 512)))
assert np.allclose(xg.gyrator(mode, 0.5, workers=2), np.exp(-1j) * mode)
"""


def test_threads_work_without_scipys_private_backend_state():
    subprocess.run([sys.executable, "-c", WITHOUT_UARRAY], check=True)
