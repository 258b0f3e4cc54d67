<?php
// Drives php-memcached. Usage: php-driver.php store|load OPTIONS_IN_JSON

function values(): array
{
    mt_srand(1);
    $values = [
        "text" => "naïve\r\nEND\r\n☃",
        "integer" => PHP_INT_MIN,
        "float" => 2.5,
        "boolean" => true,
        "serialised" => ["name" => "Ada", "born" => 1815, "notes" => ["A", "G"]],
        "bytes" => implode(array_map("chr", range(0, 255))),
        "compressed" => str_repeat("again and ", 200000),
        "large" => implode(array_map(fn() => pack("N", mt_rand()), range(1, 225000))),
    ];
    foreach (range(0, 99) as $i) {
        $values["many:$i"] = "value $i";
    }
    return $values;
}

function check(Memcached $client, string $what, $actual, $expected): void
{
    if ($actual !== $expected) {
        $shown = substr(var_export($actual, true), 0, 200);
        fwrite(STDERR, "$what: got $shown, with {$client->getResultMessage()}\n");
        exit(1);
    }
}

function connect(array $options): Memcached
{
    $client = new Memcached();
    $client->setOptions([
        Memcached::OPT_BINARY_PROTOCOL => $options["binary"],
        Memcached::OPT_TCP_NODELAY => true,
        Memcached::OPT_CONNECT_TIMEOUT => 60000,
        Memcached::OPT_POLL_TIMEOUT => 60000,
    ]);
    if (isset($options["user"])) {
        $client->setSaslAuthData($options["user"], $options["password"]);
    }
    $client->addServer("127.0.0.1", $options["port"]);
    return $client;
}

function store(Memcached $client): void
{
    foreach (["touched", "deleted", "guarded", "joined"] as $key) {
        check($client, "add", $client->add($key, "b"), true);
    }
    check($client, "setMulti", $client->setMulti(values(), 600), true);
    check($client, "touch", $client->touch("touched", 3600), true);
    check($client, "delete", $client->delete("deleted"), true);
    // The client will not append while it compresses.
    $client->setOption(Memcached::OPT_COMPRESSION, false);
    $client->prepend("joined", "a");
    $client->append("joined", "c");
    $client->set("visits", 40);
    check($client, "increment", $client->increment("visits", 3), 43);
    echo $client->get("guarded", null, Memcached::GET_EXTENDED)["cas"];
}

function load(Memcached $client, int $casId): void
{
    $values = values();
    $found = $client->getMulti(["deleted", ...array_keys($values)]);
    check($client, "keys", array_keys($found), array_keys($values));
    foreach ($values as $key => $value) {
        check($client, $key, $found[$key], $value);
    }
    check($client, "joined", $client->get("joined"), "abc");
    check($client, "decrement", $client->decrement("visits"), 42);
    check($client, "cas", $client->cas($casId, "guarded", "first"), true);
    $client->cas($casId, "guarded", "second");
    check($client, "stale cas", $client->getResultCode(), Memcached::RES_DATA_EXISTS);
    check($client, "curr_items", current($client->getStats())["curr_items"], count($values) + 4);
}

$options = json_decode($argv[2], true);
$argv[1] === "store" ? store(connect($options)) : load(connect($options), (int) $options["casId"]);
