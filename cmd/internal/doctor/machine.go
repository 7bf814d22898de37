package doctor

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/cockroachdb/pebble/vfs"
)

const (
	// A folder is short of room with less than minFree, or than a tenth of what
	// it holds: what a store needs to grow and to compact follows its size.
	minFree = 2 << 30
	// renewBefore is how long a certificate should have left.
	renewBefore = 7 * 24 * time.Hour
	// writeAccess is W_OK.
	writeAccess = 2
)

// disk checks the room under a folder, which need not exist yet. Reserve is what its owner leaves free.
func (e *exam) disk(dir string, reserve uint64) {
	existing := dir
	usage, err := vfs.Default.GetDiskUsage(existing)
	for errors.Is(err, fs.ErrNotExist) && existing != filepath.Dir(existing) {
		existing = filepath.Dir(existing)
		usage, err = vfs.Default.GetDiskUsage(existing)
	}
	held, unread := folderBytes(dir)
	wanted := reserve + max(minFree, held/10)
	switch free := fmt.Sprintf("%.1f GiB are free for %s", float64(usage.AvailBytes)/(1<<30), dir); {
	case e.failed("disk", err):
	case errors.Is(syscall.Access(existing, writeAccess), syscall.EROFS):
		e.fail("disk", "Move the data folder, or mount it for writing.", "%s is read-only", dir)
	case usage.AvailBytes < wanted:
		e.fail("disk", "Free some room or grow the disk. Writes stop when it is full.", "only %s, and it should have %.1f", free, float64(wanted)/(1<<30))
	case e.failed("disk", unread):
	default:
		e.pass("disk", "%s", free)
	}
}

// folderBytes adds up the files under dir.
func folderBytes(dir string) (total uint64, err error) {
	// With the separator, a link to a folder is followed.
	err = filepath.WalkDir(dir+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			var info fs.FileInfo
			if info, err = entry.Info(); err == nil {
				total += uint64(info.Size())
			}
		}
		// A running store deletes files meanwhile, and only root may read what fsck has saved.
		if errors.Is(err, fs.ErrNotExist) || filepath.Base(path) == "lost+found" {
			return nil
		}
		return err
	})
	return total, err
}

// secret reports whether a file that holds a key exists, and checks who can read it.
func (e *exam) secret(path, ifMissing string) bool {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		e.fail("keys", ifMissing, "%s does not exist", path)
	case e.failed("keys", err):
	case info.Mode().Perm()&0o007 != 0:
		e.fail("keys", "Run `chmod o-rwx` on it, and replace the key if others use this machine.", "every user can read %s", path)
	}
	return err == nil
}

func (e *exam) certificate(certFile, keyFile string) {
	if certFile == "" {
		return
	}
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	switch {
	case err != nil:
		e.fail("keys", "Correct tls.cert_file and tls.key_file.", "the certificate cannot be used: %v", err)
	case time.Until(pair.Leaf.NotAfter) < renewBefore:
		e.fail("keys", "Renew it. The new one is picked up without a restart.", "the certificate ends at %s", pair.Leaf.NotAfter.UTC().Format(time.RFC3339))
	default:
		e.pass("keys", "the certificate lasts until %s", pair.Leaf.NotAfter.UTC().Format(time.DateOnly))
	}
}

// splitListen returns the host and port of an address to listen on, with or without a scheme.
func splitListen(address string) (host, port string) {
	if _, rest, found := strings.Cut(address, "://"); found {
		address = rest
	}
	host, port, _ = net.SplitHostPort(address) // Its server names a malformed one.
	return host, port
}

func isWildcard(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

// localURL returns the URL at which this machine reaches a listener of its own.
func localURL(scheme, address string) string {
	if strings.HasPrefix(address, "unix://") {
		return address
	}
	host, port := splitListen(address)
	if isWildcard(host) {
		host = "127.0.0.1"
	}
	return scheme + "://" + net.JoinHostPort(host, port)
}
