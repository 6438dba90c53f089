"""One module or package for each design, behind `common.protocol.Design`."""
