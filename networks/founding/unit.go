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

// unitTemplate takes the description, the user, the command, the writable folder and the keyring.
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
	plan := f.Launch.plan
	unit := fmt.Sprintf(unitTemplate, plan.Name+" "+p.Name, owner, strings.Join(command, " "), unitWord(p.Dir), unitWord("-"+filepath.Join(f.Dir, plan.keyringFolder())))
	return service.WriteFile(filepath.Join(f.Dir, "systemd", "missive-"+plan.Name+"-"+p.Name+".service"), []byte(unit), 0o644)
}

// unitWord keeps text one word in a unit, with no specifier in it.
func unitWord(text string) string {
	text = strings.ReplaceAll(text, "%", "%%")
	if strings.ContainsAny(text, " \t\n\"'\\;") {
		return strconv.Quote(text)
	}
	return text
}
