"""The top-level `configs/` folder: the wheel holds its files here, a checkout beside the package."""

from pathlib import Path

_checkout = Path(__file__).resolve().parents[2]
if (_checkout / "pyproject.toml").is_file() and (_checkout / "configs").is_dir():
    __path__.insert(0, str(_checkout / "configs"))
