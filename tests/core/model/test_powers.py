import subprocess
import sys

# The vector's last element is the last thing in its page, and the next page cannot be read.
AT_A_PAGES_END = """
import ctypes, mmap, numpy as np
from jpotdce.powers import energy_of, inner_product
for kind in (np.complex64, np.complex128):
    both = np.frombuffer(mmap.mmap(-1, 2 * mmap.PAGESIZE), kind)
    closed = ctypes.c_void_p(both.ctypes.data + mmap.PAGESIZE)
    assert ctypes.CDLL(None).mprotect(closed, mmap.PAGESIZE, 0) == 0
    page = both[: both.size // 2]
    page[:] = 1 + 2j
    for count in range(1, 24):
        column = page[-3 * count :].reshape(count, 3)[:, 2]
        assert inner_product(column, 1j * column) == 5j * count and energy_of(column) == 5 * count
"""


def test_an_inner_product_reads_nothing_past_a_strided_vector():
    subprocess.run([sys.executable, "-c", AT_A_PAGES_END], check=True)
