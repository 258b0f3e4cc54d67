"""A Django site with its sessions in the cache. See driver.js for the requests and answers."""

import json
import sys
from collections import defaultdict

import django
from django.conf import settings

# SETTINGS
settings.configure(
    CACHES=CACHES,
    SESSION_ENGINE="django.contrib.sessions.backends.cache",
    SECRET_KEY="for tests",
    ALLOWED_HOSTS=["testserver"],
    ROOT_URLCONF=__name__,
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    INSTALLED_APPS=["django.contrib.auth", "django.contrib.contenttypes"],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
    ],
)
django.setup()

from django.contrib import auth
from django.contrib.auth.models import User
from django.core.cache import cache, close_caches
from django.db import connection
from django.http import JsonResponse
from django.test import Client
from django.urls import path

with connection.schema_editor() as editor:
    editor.create_model(User)


def page(request, action, name):
    if action == "login":
        auth.login(request, User.objects.get_or_create(username=name)[0])
    elif action == "logout":
        auth.logout(request)
    elif action == "visit" and request.user.is_authenticated:
        request.session["visits"] = request.session.get("visits", 0) + 1
    return JsonResponse({"user": request.user.username or None, "visits": request.session.get("visits", 0)})


urlpatterns = [path("<action>/<name>", page)]

# Each visitor has a browser, which keeps its cookies.
browsers = defaultdict(Client)


def browse(action):
    return lambda name: browsers[name].get(f"/{action}/{name}").json()


COMMANDS = {
    "ready": lambda: True,
    "login": browse("login"),
    "visit": browse("visit"),
    "logout": browse("logout"),
    "set": lambda key, value, timeout=3600: cache.set(key, value, int(timeout)) or True,
    "add": cache.add,
    "get": cache.get,
    "get_many": lambda keys: cache.get_many(keys.split(",")),
    "delete": cache.delete,
    "set_counter": lambda key, value: cache.set(key, int(value)) or True,
    "incr": cache.incr,
}

for line in sys.stdin:
    command, *words = line.split()
    try:
        print("ok", json.dumps(COMMANDS[command](*words)), flush=True)
    except Exception as error:
        print("error", repr(error), flush=True)
    # As Django does after each request.
    close_caches()
