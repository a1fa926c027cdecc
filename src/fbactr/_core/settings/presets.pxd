cpdef Settings preset(str method)
