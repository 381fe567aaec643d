import cupy


class csr_matrix:
    def __init__(self, matrix):
        self._matrix, self.shape, self.data = matrix, matrix.shape, cupy.asarray(matrix.data)

    def asformat(self, kind):
        return csr_matrix(self._matrix.asformat(kind))

    def get(self):
        cupy.asnumpy(self.data)
        return self._matrix.copy()


def issparse(value):
    return isinstance(value, csr_matrix)
