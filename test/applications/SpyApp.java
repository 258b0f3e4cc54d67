// A user of spymemcached. See driver.js for the requests and answers, and applications.js for the settings.
import java.util.Scanner;
import java.util.concurrent.*;
import java.util.stream.Collectors;
import net.spy.memcached.*;

public class SpyApp {
  // HELPERS

  public static void main(String[] args) throws Exception {
    // SETTINGS
    for (Scanner lines = new Scanner(System.in); lines.hasNextLine(); ) {
      try {
        String[] words = lines.nextLine().split(" ");
        System.out.println("ok " + repeatIfCancelled(() -> answer(client, words)));
      } catch (Exception error) {
        System.out.println("error " + error.toString().replace('\n', ' '));
      }
    }
    client.shutdown();
  }

  static Object answer(MemcachedClient client, String[] words) throws Exception {
    return switch (words[0]) {
      case "ready" -> true;
      case "set", "set_counter" -> client.set(words[1], 3600, words[2]).get();
      case "add" -> client.add(words[1], 3600, words[2]).get();
      case "get" -> quoted(client.get(words[1]));
      case "get_many" -> client.getBulk(words[1].split(",")).entrySet().stream()
          .map(item -> quoted(item.getKey()) + ":" + quoted(item.getValue()))
          .collect(Collectors.joining(",", "{", "}"));
      case "delete" -> client.delete(words[1]).get();
      case "incr" -> client.incr(words[1], 1);
      default -> throw new IllegalArgumentException(words[0]);
    };
  }

  static String quoted(Object value) {
    return value == null ? "null" : "\"" + value + "\"";
  }
}
