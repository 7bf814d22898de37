package networks

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"text/tabwriter"
	"time"
)

// printSummary says what runs and what to try next. The caller holds n.mu.
func (n *localnet) printSummary(took time.Duration) {
	w := tabwriter.NewWriter(n.out, 0, 0, 2, ' ', 0)
	defer w.Flush()
	fmt.Fprintf(w, "Ready in %.1f s.\n\n", took.Seconds())
	for _, spec := range n.topology.Chains {
		c := n.chain(spec.ID)
		fmt.Fprintf(w, "  %s\t%s\t--home %s\n", c.ID, c.RPC, shellWord(nearPath(c.Home)))
	}
	for _, node := range n.info.Nodes {
		fmt.Fprintf(w, "  node-%d\t%s\n", node.ID, node.URL)
	}
	if n.info.Gateway != "" {
		fmt.Fprintf(w, "  gateway\t%s\n", n.info.Gateway)
	}
	if n.info.GatewayTLS != "" {
		fmt.Fprintf(w, "  gateway\t%s\ttrust %s\n", n.info.GatewayTLS, shellWord(nearPath(n.info.CAFile)))
	}
	if n.opts.SDKPorts {
		fmt.Fprintf(w, "  gateway\thttp://localhost:%d to %d\tthe XMTP SDKs' env \"local\"\n", sdkPorts[0], sdkPorts[len(sdkPorts)-1])
	}
	if n.info.Dashboard != "" {
		fmt.Fprintf(w, "  dashboard\t%s\n", n.info.Dashboard)
	}
	if n.wiring != nil {
		n.suggestions = append(n.suggestions, "localnet links --dir $DIR")
	}
	fmt.Fprintln(w)
	for _, name := range n.topology.users() {
		fmt.Fprintf(w, "  %s\t%s\n", name, n.address(name))
	}

	first := n.chain(n.topology.Chains[0].ID)
	commands := append(slices.Sorted(slices.Values(n.suggestions)),
		fmt.Sprintf("query bank balances %s --home %s", n.topology.users()[len(n.topology.users())-1], shellWord(nearPath(first.Home))))
	fmt.Fprint(w, "\nTry, in another terminal:\n\n")
	for _, command := range commands {
		command = strings.ReplaceAll(command, "$DIR", shellWord(nearPath(n.dir)))
		fmt.Fprintf(w, "  %s %s\n", n.commandName(), command)
	}
	fmt.Fprintf(w, "\nEvery address is in %s. Ctrl-C stops the network.\n", nearPath(infoFile(n.dir)))
}

// commandName is what to type to run this executable.
func (n *localnet) commandName() string {
	if found, err := exec.LookPath("missived"); err == nil && found == n.binary {
		return "missived"
	}
	path := nearPath(n.binary)
	if !strings.Contains(path, "/") {
		path = "./" + path
	}
	return shellWord(path)
}

// nearPath shortens a path that lies under the working folder.
func nearPath(path string) string {
	if cwd, err := os.Getwd(); err == nil {
		if relative, err := filepath.Rel(cwd, path); err == nil && filepath.IsLocal(relative) {
			return relative
		}
	}
	return path
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// shellWord quotes text, where a shell needs that to take it as one word.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

// CommandLine returns the missived command with args as a person would type it.
func CommandLine(args ...string) string {
	line := "missived"
	for _, arg := range args {
		if filepath.IsAbs(arg) {
			arg = nearPath(arg)
		}
		line += " " + shellWord(arg)
	}
	return line
}
