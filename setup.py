"""One package for both pip and colcon (ament_python)."""

from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.develop import develop

NAME = "localization_nodes"
ROOT = Path(__file__).parent


def shared(folder: str) -> tuple[str, list[str]]:
    files = sorted(path for path in (ROOT / folder).glob("*") if path.is_file())
    return f"share/{NAME}/{folder}", [f"{folder}/{path.name}" for path in files]


def node_scripts() -> list[str]:
    """Each `nodes/NAME_node.py` is the executable NAME, but for robot_localization's namesakes."""
    modules = sorted(path.stem for path in (ROOT / NAME / "nodes").glob("*_node.py"))
    whole = "ekf_node", "ukf_node", "navsat_transform_node"
    names = [name if name in whole else name.removesuffix("_node") for name in modules]
    return [f"{name} = {NAME}.nodes.executable:main" for name in names]


class Develop(develop):
    """`colcon build --symlink-install` runs this command, which ignores setup.cfg's shebang."""

    def write_script(self, name: str, contents: str, *rest: object) -> None:
        body = contents.partition("\n")[2]
        super().write_script(name, f"#!/usr/bin/env python3\n{body}", *rest)


setup(
    name=NAME,
    version="0.1.0",
    description="Tells a ground robot where it is, from Kinect depth, GNSS, wheels and vision",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "templates/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *filter(lambda entry: entry[1], map(shared, ("launch", "config", "rviz"))),
    ],
    install_requires=[
        "backports.zstd>=1.0; python_version < '3.14'",
        "gtsam>=4.2",
        "jinja2>=3.0",
        "lz4>=4.0",
        "matplotlib>=3.6",
        "numba>=0.59",
        "numpy>=1.26",
        "opencv-python-headless>=4.8",
        "pillow>=9.0",
        "pydantic>=2.7",
        "pymap3d>=3.0",
        "pynmea2>=1.19",
        "pyubx2>=1.2.43",
        "pyyaml>=5.4",
        "rosbags>=0.11",
        "scipy>=1.11",
        "tqdm>=4.60",
    ],
    extras_require={
        "test": [
            "build",
            "distributed>=2023.1",
            "psutil",
            "evo",
            "filterpy",
            "hypothesis",
            "pyproj",
            "pytest",
            "pytest-xdist",
        ],
        "lint": [
            "import-linter==2.18",
            "mypy==2.5.0",
            "ruff==0.17.8",
            "types-PyYAML",
            "types-tqdm",
        ],
        "cluster": ["distributed>=2023.1"],
        "benchmark": ["filterpy", "open3d", "poselib"],
    },
    entry_points={"console_scripts": [f"localize = {NAME}.cli.main:main", *node_scripts()]},
    cmdclass={"develop": Develop},
    zip_safe=False,
)
