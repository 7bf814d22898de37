package chain

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strings"
)

// MaxAddresses is how many RPC addresses, and how many gRPC addresses, one chain may have.
const MaxAddresses = 16

var nextURL = regexp.MustCompile(`(?i),(https?|tcp)://`)

// SplitAddresses returns the addresses in a list, which spaces or commas
// separate. A comma within a URL's password, path or query is part of the URL.
func SplitAddresses(list string) (addresses []string) {
	for word := range strings.FieldsSeq(nextURL.ReplaceAllString(list, " $1://")) {
		word = strings.Trim(word, ",")
		if strings.ContainsAny(strings.Replace(word, "://", "", 1), "/?@") {
			addresses = append(addresses, word)
			continue
		}
		addresses = append(addresses, strings.FieldsFunc(word, func(r rune) bool { return r == ',' })...)
	}
	return addresses
}

// Redact returns an address, or a list of them, as it may be shown: the scheme
// and the host. Providers put their keys in the path and the query too.
func Redact(list string) string {
	addresses := SplitAddresses(list)
	for i, address := range addresses {
		u, ok := parseURL(address)
		if !ok {
			return "an address that is not a URL"
		}
		addresses[i] = u.Scheme + "://" + hostOf(u)
	}
	return strings.Join(addresses, " ")
}

// SameNode reports whether two RPC addresses differ only in their spelling or credentials.
func SameNode(a, b string) bool {
	place := func(address string) string {
		u, ok := parseURL(strings.TrimSpace(address))
		if !ok {
			return address
		}
		host := strings.TrimSuffix(strings.ToLower(u.Hostname()), ".")
		if host == "localhost" || host == "::1" {
			host = "127.0.0.1"
		}
		port := cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
		return net.JoinHostPort(host, port) + strings.TrimRight(u.Path, "/")
	}
	return place(a) == place(b)
}

func parseURL(address string) (*url.URL, bool) {
	if !strings.Contains(address, "://") {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil {
		return nil, false
	}
	if u.Scheme == "tcp" {
		u.Scheme = "http"
	}
	return u, u.Hostname() != "" && (u.Scheme == "http" || u.Scheme == "https")
}

// hostOf names a node in errors and logs.
func hostOf(u *url.URL) string {
	// In http://user:123/abc@host, what reads as a port is the start of a password.
	if strings.Contains(u.Path+u.RawQuery+u.Fragment, "@") {
		return u.Hostname()
	}
	return u.Host
}

func parseRPC(list string) ([]*url.URL, error) {
	return parseList("RPC", "a URL such as http://127.0.0.1:26657", list, func(*url.URL) bool { return true })
}

func parseGRPC(list string) ([]*url.URL, error) {
	if strings.TrimSpace(list) == "" {
		return nil, nil
	}
	return parseList("gRPC", "a host and port such as 127.0.0.1:9090", list, func(u *url.URL) bool {
		return u.Port() != "" && strings.Trim(u.Path, "/") == "" && u.RawQuery == ""
	})
}

func parseList(kind, example, list string, valid func(*url.URL) bool) ([]*url.URL, error) {
	addresses := SplitAddresses(list)
	if len(addresses) == 0 {
		addresses = []string{""}
	}
	if len(addresses) > MaxAddresses {
		return nil, fmt.Errorf("there are %d %s addresses, and the limit is %d", len(addresses), kind, MaxAddresses)
	}
	urls := make([]*url.URL, len(addresses))
	for i, address := range addresses {
		u, ok := parseURL(address)
		switch {
		case ok && valid(u):
			urls[i] = u
		case strings.Contains(list, "@"):
			// There is no telling where the password of a malformed URL ends.
			return nil, fmt.Errorf("%s address %d is not %s; special characters in a password must be percent-encoded", kind, i+1, example)
		default:
			return nil, fmt.Errorf("%s address %.100q is not %s", kind, upToPath.FindString(address), example)
		}
	}
	return urls, nil
}

var upToPath = regexp.MustCompile(`^(\w*:/+)?[^/?#]*`)

// authorization returns the header that carries a URL's user and password, or nothing.
func authorization(u *url.URL) string {
	if u.User == nil {
		return ""
	}
	password, _ := u.User.Password()
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(u.User.Username()+":"+password))
}
