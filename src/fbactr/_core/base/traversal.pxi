"""Walks the parts of a model. It is compiled because a model of scalars has a part for every operation."""


def walk(root, set seen not None, stop=None):
    """The parts under ``root`` that are not in ``seen``, each after its ``_arguments``.

    They are added to ``seen``. The arguments of a part whose type is ``stop`` are left out.
    """
    cdef list order = [], stack = [root]
    cdef tuple arguments
    while stack:
        part = stack.pop()
        if part is None:
            order.append(stack.pop())
        elif part not in seen:
            seen.add(part)
            arguments = part._arguments
            if arguments and type(part) is not stop:
                stack.append(part)
                stack.append(None)
                for argument in reversed(arguments):
                    stack.append(argument)
            else:
                order.append(part)
    return order
