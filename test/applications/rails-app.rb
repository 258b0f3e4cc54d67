# Rails's cache store. See driver.js for the requests and answers, and applications.js for the settings.
require "json"
require "logger"
require "ostruct"
require "active_support"
require "active_support/cache"
require "active_support/core_ext/numeric/time"
require "dalli"

Dalli.logger = Logger.new($stderr)
config = OpenStruct.new
# SETTINGS
CACHE = ActiveSupport::Cache.lookup_store(*config.cache_store)

def answer(command, key = nil, value = nil)
  case command
  when "ready" then true
  when "set" then !!CACHE.write(key, value, expires_in: 1.hour)
  when "add" then !!CACHE.write(key, value, unless_exist: true)
  when "get" then CACHE.read(key)
  when "get_many" then CACHE.read_multi(*key.split(","))
  when "fetch" then CACHE.fetch(key, race_condition_ttl: 10, expires_in: 1.hour) { value }
  when "delete" then !!CACHE.delete(key)
  when "set_counter" then !!CACHE.write(key, value, raw: true)
  when "incr" then CACHE.increment(key)
  else raise ArgumentError, command
  end
end

$stdout.sync = true
$stdin.each_line do |line|
  # Rails gives each request a local cache in front of the store.
  puts "ok #{JSON.generate(CACHE.with_local_cache { answer(*line.split) })}"
rescue StandardError => e
  puts "error #{e.inspect.tr("\n", " ")}"
end
