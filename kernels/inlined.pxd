# A module that cimports this has each inline function compiled anew for the constants that it is called with.

cdef extern from *:
    """
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    """
