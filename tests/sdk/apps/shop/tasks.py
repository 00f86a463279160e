from django_qstash import stashed_task


@stashed_task
def add(a, b):
    return a + b
