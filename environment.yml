# For conda and Binder: what a chapter needs, and JupyterLab to open it in.
# pyproject.toml owns the dependencies; a test keeps the two in step.
name: vhlib
channels:
  - conda-forge
dependencies:
  - python=3.11  # Binder understands "=" here, and ignores ">="
  - cloudpickle>=3
  - jupyterlab>=4
  - jupytext>=1.19,<2
  - llvmlite
  - matplotlib-base>=3.9
  - numba>=0.60
  - numpy>=2
  - pandas>=2.2
  - scipy>=1.12
  - tqdm>=4.66
  - pip
  - pip:
      - arch>=8
      - -e .
