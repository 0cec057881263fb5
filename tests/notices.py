def codes(warnings):
    return [each.code for each in warnings]
