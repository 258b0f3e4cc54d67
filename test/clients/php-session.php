<?php
// Serves requests of one visitor, whose PHP session is in the cache. Usage: php-session.php STEP OPTIONS_IN_JSON

[, $step, $json] = $argv;
$options = json_decode($json, true);
$settings = [
    "session.save_handler" => "memcached",
    "session.save_path" => "127.0.0.1:{$options["port"]}",
    // There are no headers to send.
    "session.use_cookies" => 0,
    "session.cache_limiter" => "",
    "memcached.sess_binary_protocol" => (int) $options["binary"],
    "memcached.sess_connect_timeout" => 60000,
    "memcached.sess_locking" => 1,
    "memcached.sess_lock_expire" => 600,
    "memcached.sess_lock_wait_min" => 5,
    "memcached.sess_lock_wait_max" => 5,
    "memcached.sess_lock_retries" => $options["lockRetries"] ?? 10000,
];
foreach ($settings as $name => $value) {
    ini_set($name, (string) $value);
}

function begin(): void
{
    session_id("visitor");
    session_start() || exit(1);
}

switch ($step) {
    case "count":
        foreach (range(1, $options["requests"]) as $_) {
            begin();
            $visits = $_SESSION["visits"] = ($_SESSION["visits"] ?? 0) + 1;
            session_write_close();
        }
        echo $visits;
        break;
    case "hold":
        begin();
        echo "locked";
        // Until the test ends this process.
        sleep(600);
        break;
    case "destroy":
        begin();
        session_destroy();
        break;
}
