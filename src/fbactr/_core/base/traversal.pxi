"""Traverses a model's expressions. It is compiled because a scalar model has one for every operation."""


def walk(root, set seen not None, stop=None):
    """The expressions under ``root`` that are not in ``seen``, in postorder: each after its ``_arguments``.

    They are added to ``seen``. The arguments of an expression whose type is ``stop`` are left out.
    """
    cdef list order = [], stack = [root]
    cdef tuple arguments
    while stack:
        expression = stack.pop()
        if expression is None:
            order.append(stack.pop())
        elif expression not in seen:
            seen.add(expression)
            arguments = expression._arguments
            if arguments and type(expression) is not stop:
                stack.append(expression)
                stack.append(None)
                for argument in reversed(arguments):
                    stack.append(argument)
            else:
                order.append(expression)
    return order
