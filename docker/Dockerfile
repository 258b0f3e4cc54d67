# From the top of the repository: docker build -f docker/Dockerfile -t stillcached .

FROM node:26.10.0-bookworm-slim AS base
WORKDIR /app
COPY package.json ./

FROM base AS build
COPY package-lock.json .npmrc ./
RUN npm ci --include=dev --ignore-scripts --no-audit --no-fund
COPY . .
RUN npm run build

FROM base AS dependencies
COPY package-lock.json .npmrc ./
# koffi's binary comes as a package of its own, so no install script has to run.
RUN npm ci --omit=dev --ignore-scripts --no-audit --no-fund

FROM base AS load
COPY --from=build /app/dist/scripts/demo-load.js ./
USER node
ENTRYPOINT ["node", "/app/demo-load.js"]

FROM debian:12.11-slim AS twemproxy
RUN apt-get update \
  && apt-get install -y --no-install-recommends nutcracker \
  && rm -rf /var/lib/apt/lists/*
COPY docker/nutcracker.yml /etc/nutcracker/nutcracker.yml
USER nobody
EXPOSE 11211
ENTRYPOINT ["/usr/sbin/nutcracker", "-c", "/etc/nutcracker/nutcracker.yml", "-o", "/dev/stderr", "-p", "/tmp/nutcracker.pid", "-a", "127.0.0.1"]

# Last, so that it is what a build without --target makes.
FROM base AS server
COPY --from=dependencies /app/node_modules node_modules
COPY --from=build /app/dist/base dist/base
COPY --from=build /app/dist/metrics dist/metrics
COPY --from=build /app/dist/tools dist/tools
COPY --from=build /app/dist/pmem dist/pmem
COPY --from=build /app/dist/indexes dist/indexes
COPY --from=build /app/dist/store dist/store
COPY --from=build /app/dist/protocol dist/protocol
COPY --from=build /app/dist/server dist/server
COPY server/http/status/index.html server/http/status/style.css server/http/status/
# A new volume takes its owner from this folder. Any user may enter it, since a chart can choose the user.
RUN install -d -o 1000 -g 1000 -m 755 /data
VOLUME /data
# The pool's path and the HTTP port stay defaults, so that the server starts even where it cannot have them.
WORKDIR /data
# node, by number, so that Kubernetes can tell that it is not root.
USER 1000:1000
ENV NODE_ENV=production \
  STILLCACHED_LISTEN=* \
  STILLCACHED_PORT=11211
EXPOSE 11211 9150
# The image has neither curl nor wget.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
  CMD ["node", "-e", "fetch(`http://127.0.0.1:${process.env.STILLCACHED_HTTP_PORT || 9150}/healthz`).then((reply) => process.exit(reply.ok ? 0 : 1), () => process.exit(1))"]
ENTRYPOINT ["node", "/app/dist/server/main.js"]
