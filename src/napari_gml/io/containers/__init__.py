"""Files that may hold a movie, a table or ROIs, opened in one way for all readers.

`variables` lists the named arrays of a MAT, HDF5, .npz or Zarr file, with the help of `hdf5` and
`npy`. `pickles` reads pickled arrays without running them, and `isxd` Inscopix's footer.
"""
