from napari_gml.cli import main

main()
