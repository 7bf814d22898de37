package founding

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/missive-zone/missive/services/service"
)

// unitTemplate takes the description, the user, the command, the writable folder and its use
// for state sync's temporary files, and two folders of keys that it has no use for.
const unitTemplate = `[Unit]
Description=Missive %s
Wants=network-online.target
After=network-online.target

[Service]
User=%s
ExecStart=%s
Restart=always
RestartSec=2
LimitNOFILE=65536
UMask=0077
NoNewPrivileges=true
CapabilityBoundingSet=
PrivateDevices=true
ProtectHome=read-only
ProtectSystem=strict
ReadWritePaths=%s
Environment=%s
InaccessiblePaths=%s
InaccessiblePaths=%s
RestrictAddressFamilies=AF_INET AF_INET6 AF_UNIX AF_NETLINK

[Install]
WantedBy=multi-user.target
`

// writeUnit has systemd run a process with this binary, as this user.
func (f *Folder) writeUnit(p Process) error {
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	owner := strconv.Itoa(os.Getuid())
	if me, err := user.Current(); err == nil {
		owner = me.Username
	}
	command := []string{unitWord(binary)}
	for _, arg := range p.Args {
		command = append(command, unitWord(strings.ReplaceAll(arg, "$", "$$")))
	}
	// A service that strangers reach cannot read a consensus key.
	plan, others := f.Launch.plan, "chains"
	if p.Config == "" {
		others = "keys"
	}
	unit := fmt.Sprintf(unitTemplate, plan.Name+" "+p.Name, owner, strings.Join(command, " "), unitWord(p.Dir), unitWord("TMPDIR="+p.Dir),
		unitWord("-"+filepath.Join(f.Dir, plan.keyringFolder())), unitWord("-"+filepath.Join(f.Dir, others)))
	return service.WriteFile(filepath.Join(f.Dir, "systemd", "missive-"+plan.Name+"-"+p.Name+".service"), []byte(unit), 0o644)
}

// dropUnits removes those of an earlier launch, which may have had other processes.
func (f *Folder) dropUnits() error {
	entries, _ := os.ReadDir(filepath.Join(f.Dir, "systemd")) // Without the folder, there is none.
	for _, entry := range entries {
		if name := entry.Name(); strings.HasPrefix(name, "missive-") && strings.HasSuffix(name, ".service") {
			if err := os.Remove(filepath.Join(f.Dir, "systemd", name)); err != nil {
				return err
			}
		}
	}
	return nil
}

// unitWord keeps text one word in a unit, with no specifier in it.
func unitWord(text string) string {
	text = strings.ReplaceAll(text, "%", "%%")
	if strings.ContainsAny(text, " \t\n\"'\\;") {
		return strconv.Quote(text)
	}
	return text
}
