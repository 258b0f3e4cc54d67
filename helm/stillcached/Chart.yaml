apiVersion: v2
name: stillcached
description: A memcached server that keeps its items across crashes and restarts
type: application
version: 0.1.0
appVersion: "0.1.0"
kubeVersion: ">=1.25.0-0"
keywords: [memcached, cache]
