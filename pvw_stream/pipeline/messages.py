from pvw_stream.wording.result import announce as announce
