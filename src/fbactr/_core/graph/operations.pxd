cpdef enum Op:
    CONSTANT
    INPUT
    LINEAR
    EXTERNAL
    # Arguments: a, b, a weight for each, and the smoothing. Only a and b are differentiated.
    FISCHER_BURMEISTER
    # Binary.
    MULTIPLY
    POWER
    MAXIMUM
    LOGADDEXP
    ARCTAN2
    # Unary.
    SQUARE
    RECIPROCAL
    SQRT
    EXP
    EXPM1
    LOG
    LOG1P
    SIN
    COS
    TAN
    ARCSIN
    ARCCOS
    ARCTAN
    SINH
    COSH
    TANH
    ARCSINH
    ARCCOSH
    ARCTANH
    ERF
    ERFC
    EXPIT
    ABS
    SIGN
