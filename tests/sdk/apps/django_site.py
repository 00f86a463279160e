"""A Django project with one app. It queues a task and a schedule, and then serves."""

import os
import sys
from wsgiref.simple_server import make_server

import django
from django.conf import settings

PORT, FOLDER = int(sys.argv[1]), sys.argv[2]
settings.configure(
    SECRET_KEY="for a test",
    ALLOWED_HOSTS=["*"],
    ROOT_URLCONF=__name__,
    USE_TZ=True,
    INSTALLED_APPS=["django_qstash", "django_qstash.results", "django_qstash.schedules", "shop"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": f"{FOLDER}/site.db"}},
    DJANGO_QSTASH_DOMAIN=f"http://127.0.0.1:{PORT}",
    DJANGO_QSTASH_FORCE_HTTPS=False,
    **{name: value for name, value in os.environ.items() if name.startswith("QSTASH_")},
)
django.setup()

from django.core.management import call_command  # noqa: E402
from django.core.wsgi import get_wsgi_application  # noqa: E402
from django.http import JsonResponse  # noqa: E402
from django.urls import include, path  # noqa: E402
from django_qstash.results.models import TaskResult  # noqa: E402
from django_qstash.schedules.models import TaskSchedule  # noqa: E402
from shop.tasks import add  # noqa: E402


def results(request):
    return JsonResponse(list(TaskResult.objects.values_list("status", "result")), safe=False)


urlpatterns = [path("qstash/webhook/", include("django_qstash.urls")), path("results", results)]

call_command("migrate", verbosity=0)
add.apply_async(args=(1, 2), countdown=60)
TaskSchedule.objects.create(
    name="daily", task="shop.tasks.add", task_name="shop.tasks.add", args=[10, 20], cron="0 4 * * *"
)
make_server("127.0.0.1", PORT, get_wsgi_application()).serve_forever()
