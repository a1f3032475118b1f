import java.util.*;
import org.apache.kafka.clients.admin.Admin;
import org.apache.kafka.common.acl.*;
import org.apache.kafka.common.resource.*;

/** Allow.java SERVERS USER TYPE:PREFIX:OPERATION...: grants a user of a test's broker some permissions. */
public class Allow {
    public static void main(String[] arguments) throws Exception {
        List<AclBinding> grants = new ArrayList<>();
        for (String grant : Arrays.copyOfRange(arguments, 2, arguments.length)) {
            String[] parts = grant.split(":");
            grants.add(new AclBinding(
                new ResourcePattern(ResourceType.valueOf(parts[0]), parts[1], PatternType.PREFIXED),
                new AccessControlEntry("User:" + arguments[1], "*", AclOperation.valueOf(parts[2]), AclPermissionType.ALLOW)));
        }
        try (Admin admin = Admin.create(Map.of("bootstrap.servers", arguments[0]))) {
            admin.createAcls(grants).all().get();
        }
    }
}
