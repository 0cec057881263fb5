def codes(warnings):
    return [each.code for each in warnings]


def logged_codes(caplog):
    return [each.code for record in caplog.records for each in record.args if hasattr(each, "code")]
