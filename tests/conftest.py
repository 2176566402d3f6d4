import os

# Tests run side by side, so each keeps to one thread.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(name, "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# BoTorch would spend a minute compiling a kernel. With nowhere to build it, it uses plain torch.
os.environ.setdefault("TORCH_EXTENSIONS_DIR", os.devnull)

from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")
