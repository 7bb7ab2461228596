from tractrel.derivatives.group_record import *  # noqa: F403
