from pvw_stream.cli import main

main()
