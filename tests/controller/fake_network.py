"""Flow tables that answer "where does this packet go?" without a switch."""

from collections import Counter

from controller_apps.compiler import CONTROLLER_PORT


def _matches(rule, packet):
    for name, wanted in rule.match:
        if isinstance(wanted, tuple):
            value, mask = (int(text.replace(":", ""), 16) for text in wanted)
            if int(packet[name].replace(":", ""), 16) & mask != value:
                return False
        elif packet.get(name) != wanted:
            return False
    return True


def step(tables, packet):
    """The output ports of one switch for a packet, which is rewritten in place."""
    table, ports = 0, []
    while table is not None:
        found = [r for r in tables.rules if r.table == table and _matches(r, packet)]
        if not found:
            break
        best = max(rule.priority for rule in found)
        (rule,) = [rule for rule in found if rule.priority == best]  # overlap is undefined
        packet.update(rule.rewrite)
        if rule.output is not None:
            ports.append(rule.output)
        if rule.group is not None:
            ports += tables.groups[rule.group]
        table = rule.goto
    return [port for port in ports if port != packet["in_port"]]  # as OpenFlow does


def send(tables_of, cables, entry, packet):
    """How often each host port and each link gets a copy. `tables_of` is asked at every hop."""
    exits, crossed, moving = Counter(), Counter(), [(entry, dict(packet))]
    while moving:
        (switch, in_port), copy = moving.pop(0)
        copy = {**copy, "in_port": in_port}
        for port in step(tables_of(switch), copy):
            if (switch, port) in cables:
                crossed[switch, port] += 1
                assert crossed[switch, port] < 50, "the packet loops"
                moving.append((cables[switch, port], copy))
            else:
                exits["controller" if port == CONTROLLER_PORT else (switch, port)] += 1
    return exits, crossed


def udp(address, source_port, port):
    return {
        "eth_src": "02:00:00:00:00:01",
        "eth_type": 0x0800,
        "ip_proto": 17,
        "ipv4_dst": address,
        "udp_src": source_port,
        "udp_dst": port,
    }
