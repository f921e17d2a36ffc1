"""Reading a matrix of the data, from which the correlation of the tests is measured."""
