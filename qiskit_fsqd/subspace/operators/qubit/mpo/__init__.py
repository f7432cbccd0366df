"""U†HU as a matrix product operator."""
