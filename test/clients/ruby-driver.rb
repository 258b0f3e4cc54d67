# Drives Dalli. Usage: ruby-driver.rb store|load OPTIONS_IN_JSON
require "dalli"
require "json"
require "logger"

# Standard output is for the CAS id.
Dalli.logger = Logger.new($stderr)

VALUES = {
  "text" => "naïve\r\nEND\r\n☃",
  "marshalled" => { name: "Ada", life: 1815..1852, notes: %i[a g] },
  "bytes" => (0..255).to_a.pack("C*"),
  "compressed" => "again and " * 200_000,
  "large" => Random.new(1).bytes(900_000),
  "a key with spaces" => true,
  **(0...100).to_h { |i| ["many:#{i}", "value #{i}"] }
}.freeze

def check(what, actual, expected)
  abort "#{what}: got #{actual.inspect[0, 200]}, expected #{expected.inspect[0, 200]}" unless actual == expected
end

def tls_context(authority)
  OpenSSL::SSL::SSLContext.new.tap { |context| context.set_params(ca_file: authority) }
end

def connect(options)
  settings = { username: options["user"], password: options["password"], socket_timeout: 60 }
  settings[:ssl_context] = tls_context(options["authority"]) if options["authority"]
  Dalli::Client.new("127.0.0.1:#{options["port"]}", settings.compact)
end

def store_all(client)
  %w[touched deleted guarded joined].each { |key| client.add(key, "b", 0, raw: true) }
  # In this block Dalli sends the quiet forms of the commands.
  client.multi do
    VALUES.each { |key, value| client.set(key, value, 600) }
    client.delete("deleted")
  end
  check "touch", client.touch("touched", 3600), true
  client.prepend("joined", "a")
  client.append("joined", "c")
  check "new counter", client.incr("visits", 1, 0, 40), 40
  check "incr", client.incr("visits", 3), 43
  print client.get_cas("guarded").last
end

def load_all(client, options)
  cas_id = Integer(options["casId"])
  keys = ["deleted", *VALUES.keys]
  # Over TLS, get_multi of Dalli 3.0 fails inside Dalli, whatever the server.
  found = options["authority"] ? keys.to_h { |key| [key, client.get(key)] }.compact : client.get_multi(keys)
  check "keys", found.keys.sort, VALUES.keys.sort
  VALUES.each { |key, value| check key, found[key], value }
  check "gat", client.gat("joined", 600), "abc"
  check "decr", client.decr("visits", 1), 42
  check "cas", client.set_cas("guarded", "first", cas_id).is_a?(Integer), true
  check "stale cas", client.set_cas("guarded", "second", cas_id), false
  check "curr_items", client.stats.values.first["curr_items"], (VALUES.size + 4).to_s
end

options = JSON.parse(ARGV[1])
ARGV[0] == "store" ? store_all(connect(options)) : load_all(connect(options), options)
