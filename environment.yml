# The same packages as `pip install ".[all]"`. From the project's folder: conda env create -f environment.yml
name: xgyrator
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cachetools>=5.3
  - click>=8.2
  - dask-core>=2025.1
  - fsspec>=2025.9
  - google-crc32c>=1.6
  - numpy>=2.0
  - platformdirs>=4.0
  - psutil>=6.0
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - typing-extensions>=4.10
  - xarray>=2025.11
  - zarr>=3.1.6
  - astropy>=7.0
  - h5netcdf>=1.6
  - h5py>=3.12
  - hdf5plugin>=5.0
  - imagecodecs>=2025.8.2
  - imageio>=2.36
  - openpyxl>=3.1
  - pillow>=11.0
  - tifffile>=2025.5.10
  - numba>=0.61
  - matplotlib-base>=3.9
  - distributed>=2025.1
  - s3fs>=2025.9
  - pip
  - pip:
      - netpbmfile>=2025.1.1
      - sif-parser>=0.3.6
      - .
