name: napari-gml
display_name: napari-gml
visibility: public
contributions:
  commands:
    - id: napari-gml.dock
      title: Infer a network from a calcium movie
      python_name: napari_gml.gui.dock:NetworkDock
    - id: napari-gml.read
      title: Open a calcium movie or a saved analysis
      python_name: napari_gml.gui.plugin.reader:get_reader
    - id: napari-gml.sample
      title: Simulate a culture
      python_name: napari_gml.gui.plugin.reader:simulated_culture
    - id: napari-gml.sample_grid
      title: Simulate a bursting culture on a grid
      python_name: napari_gml.gui.plugin.reader:bursting_culture
    - id: napari-gml.write_points
      title: Save points with their features
      python_name: napari_gml.gui.plugin.writers:write_points
    - id: napari-gml.write_shapes
      title: Save shapes with their features
      python_name: napari_gml.gui.plugin.writers:write_shapes
    - id: napari-gml.write_network
      title: Save the network of the chosen layers
      python_name: napari_gml.gui.plugin.writers:write_network
  widgets:
    - command: napari-gml.dock
      display_name: Network inference
  readers:
    - command: napari-gml.read
      accepts_directories: true
      filename_patterns:
        ["*.npz", "*.tif", "*.tiff", "*.btf", "*.tf8", "*.tf2", "*.stk", "*.npy", "*.h5",
         "*.hdf5", "*.hdf", "*.nwb", "*.zarr", "*.nd2", "*.avi", "*.his", "*.dcimg", "*.lif",
         "*.lof", "*.czi", "*.isxd", "*.mkv", "*.mp4", "*.mov", "*.mat"]
  writers:
    - command: napari-gml.write_points
      display_name: cells with features
      layer_types: [points]
      filename_extensions: [.csv]
    - command: napari-gml.write_shapes
      display_name: links or ROIs with features
      layer_types: [shapes]
      filename_extensions: [.csv]
    - command: napari-gml.write_network
      display_name: analysis, graph or figure
      # Listing every type puts this writer after napari's own, for layers that are not ours.
      layer_types: ["image*", "labels*", "points*", "shapes*", "vectors*", "surface*", "tracks*"]
      filename_extensions: [.npz, .graphml, .svg, .pdf, .png]
  sample_data:
    - key: culture
      display_name: Simulated culture
      command: napari-gml.sample
    - key: bursting_culture
      display_name: Bursting culture on a grid
      command: napari-gml.sample_grid
