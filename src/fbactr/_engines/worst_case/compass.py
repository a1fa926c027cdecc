def compass_search(state, game, decisions):
    return False
