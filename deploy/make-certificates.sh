#!/bin/sh
# Make a private authority and one certificate for a cluster: make-certificates.sh FOLDER
# Dask admits whoever holds a certificate from that authority, and checks no host names.
# The authority's key is thrown away, so to renew or revoke, run this again and replace all three files.
set -eu
umask 077
mkdir -p "${1:?usage: make-certificates.sh FOLDER}"
cd "$1"
trap 'rm -f authority.key request.pem extensions' EXIT
openssl req -x509 -newkey rsa:3072 -nodes -days 825 -subj /CN=graphc-authority \
    -addext keyUsage=critical,keyCertSign -keyout authority.key -out ca.pem
openssl req -newkey rsa:3072 -nodes -subj /CN=graphc -keyout key.pem -out request.pem
printf 'authorityKeyIdentifier=keyid\nextendedKeyUsage=serverAuth,clientAuth\n' > extensions
openssl x509 -req -days 825 -in request.pem -CA ca.pem -CAkey authority.key -set_serial 1 \
    -extfile extensions -out cert.pem
