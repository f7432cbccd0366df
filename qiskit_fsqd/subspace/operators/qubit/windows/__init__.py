"""U†HU as a sum of operators on a few sites each."""
