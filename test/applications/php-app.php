<?php
// Pages with PHP sessions. See driver.js for the requests and answers, and applications.js for the settings.

// Standard output is for the answers. They bypass PHP's own output, which would close the headers.
ini_set("display_errors", "0");
ini_set("log_errors", "1");

// SETTINGS

/** Takes the session's lock, and counts a visit. */
function begin(string $visitor): int
{
    $_COOKIE[session_name()] = $visitor;
    // This process would otherwise keep the last visitor's id.
    session_id($visitor);
    start_session() || throw new RuntimeException("no session");
    return $_SESSION["visits"] = ($_SESSION["visits"] ?? 0) + 1;
}

function visit(string $visitor): int
{
    $visits = begin($visitor);
    session_write_close();
    return $visits;
}

while ($line = fgets(STDIN)) {
    $words = explode(" ", trim($line));
    try {
        $answer = match ($words[0]) {
            "ready" => true,
            "visit" => visit($words[1]),
            "begin" => begin($words[1]),
            "end" => session_write_close(),
            "setting" => (int) ini_get($words[1]),
        };
        fwrite(STDOUT, "ok " . json_encode($answer) . "\n");
    } catch (Throwable $error) {
        fwrite(STDOUT, "error {$error->getMessage()}\n");
    }
}
